//! An application that goes by shard number, and one that reports a trouble.

use serde_json::{Value, json};
use shardring_e2e::{Agent, World, passing, until};

use super::application::ask_with_header;

async fn ask_by_number(agent: &Agent) -> (u16, Value) {
    ask_with_header(agent, "Shardring-By-Number", "true").await
}

async fn owns_by_number(agent: &Agent) -> Value {
    until("ranges by number", async || {
        let (_, part) = ask_by_number(agent).await;
        passing(part, |part| part.get("owns").is_some())
    })
    .await
}

#[tokio::test]
async fn ranges_that_were_granted_before_the_declaration_are_granted_again() {
    let world = World::new().await;
    let _operator = world.operator().await;
    world.exclusive_ring("r", 5).await;
    let a = world.agent("r", "a", &[]).await;
    let undeclared = a.shows("owns").await;
    assert!(undeclared.get("byNumber").is_none());

    let declared = owns_by_number(&a).await;

    assert_eq!(declared["byNumber"], true);
    let epoch_of = |part: &Value| part["owns"]["-"].as_u64().unwrap();
    assert!(epoch_of(&declared) > epoch_of(&undeclared));
    let assignment = world.settled("r", &["a"]).await;
    assert!(assignment.members[0].holding.unwrap().goes_by_number());
}

#[tokio::test]
async fn a_ring_without_whole_shards_is_refused_and_other_requests_still_work() {
    let world = World::new().await;
    let _operator = world.operator().await;
    world.ring("r", json!({"strategy": "Ring"})).await;
    let a = world.agent("r", "a", &[]).await;
    a.shows("owns").await;

    let (status, answer) = ask_by_number(&a).await;

    assert_eq!(status, 409);
    let error = answer["error"].as_str().unwrap();
    assert!(error.contains(r#"ring "r" has strategy: Ring"#), "{error}");
    a.shows("owns").await;
}

#[tokio::test]
async fn a_reported_trouble_shows_in_the_status_until_it_is_cleared() {
    let world = World::new().await;
    let _operator = world.operator().await;
    world.exclusive_ring("r", 5).await;
    let a = world.agent("r", "a", &[]).await;
    a.shows("owns").await;

    let scenario = async {
        let trouble = json!({"message": "shard 3 keeps failing: no\ndatabase"});
        a.post("/v1/trouble", trouble).await;
        let message = world
            .condition("r", "Degraded", "True", "WorkerFailing")
            .await;
        assert!(message.ends_with(r"failing: no\ndatabase"), "{message}");

        a.post("/v1/trouble", json!({"message": null})).await;
        world.condition("r", "Degraded", "False", "Healthy").await;
    };
    let keep_asking = async {
        let long_poll = format!("/v1/assignment?after={}", u64::MAX);
        loop {
            a.call("GET", &long_poll, "").await;
        }
    };
    tokio::select! {
        () = scenario => {}
        () = keep_asking => {}
    }
}
