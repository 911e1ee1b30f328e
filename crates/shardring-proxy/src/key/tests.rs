use http::HeaderValue;

use super::*;

fn find(sources: &[&str], target: &str, lines: &[(&str, &str)]) -> Result<String, String> {
    let sources: Vec<KeySource> = sources.iter().map(|text| text.parse().unwrap()).collect();
    let mut headers = HeaderMap::new();
    for (name, value) in lines {
        let value = HeaderValue::from_bytes(value.as_bytes()).unwrap();
        headers.append(HeaderName::from_str(name).unwrap(), value);
    }
    let key = find_key(&sources, &target.parse().unwrap(), &headers)?;
    Ok(String::from_utf8(key).unwrap())
}

#[test]
fn every_spelling_of_a_key_gives_the_same_key() {
    let sources = [
        "path:/rooms/{key}",
        "query:room",
        "cookie:room",
        "header:X-Room",
    ];
    for target in [
        "/rooms/a%20b%2F%C3%A9",
        "/%72ooms/%61%20b%2f%c3%a9/messages",
        "/?room=a+b/%C3%A9",
        "/?other=1&r%6Fom=a%20b%2F%C3%A9&room=a+b/%c3%a9",
    ] {
        assert_eq!(find(&sources, target, &[]).unwrap(), "a b/é", "{target}");
    }
    for line in [
        ("cookie", "rooms=x; room=a%20b/%C3%A9"),
        ("cookie", "room=\"a%20b%2F%C3%A9\";other=y"),
        ("x-room", "a b/é"),
    ] {
        assert_eq!(find(&sources, "/", &[line]).unwrap(), "a b/é", "{line:?}");
    }
}

#[test]
fn the_first_source_that_has_a_key_counts() {
    let sources = ["header:X-Room", "query:room"];
    assert_eq!(find(&sources, "/?room=b", &[("x-room", "a")]).unwrap(), "a");
    assert_eq!(find(&sources, "/?room=b", &[("x-room", "")]).unwrap(), "b");
    assert_eq!(
        find(&sources, "/", &[]).unwrap_err(),
        "the request has no key in the header x-room or the query parameter room"
    );
}

#[test]
fn a_key_that_the_application_could_read_otherwise_is_refused() {
    let two_headers = [("x-room", "a"), ("x-room", "b")];
    let two_cookies = [("cookie", "room=a"), ("cookie", "room=b")];
    for result in [
        find(&["header:X-Room"], "/", &two_headers),
        find(&["cookie:room"], "/", &two_cookies),
        find(&["query:room"], "/?room=a&room=b", &[]),
        find(&["query:room"], "/?room&room=b", &[]),
    ] {
        assert!(result.unwrap_err().contains("two keys that differ"));
    }
    for path in ["/rooms/a/../b", "/rooms/a/%2E%2e/b", "/rooms/a%2F..%2Fb"] {
        let error = find(&["path:/rooms/{key}"], path, &[]).unwrap_err();
        assert!(error.contains("not certain"), "{path}");
    }
}

#[test]
fn a_path_must_match_by_whole_segments() {
    let sources = ["path:/*/rooms/{key}/events"];
    assert_eq!(find(&sources, "/v2/rooms/a/events/7", &[]).unwrap(), "a");
    for path in ["/v2/rooms/a", "/v2/rooms//events", "/v2/rooms2/a/events"] {
        assert!(find(&sources, path, &[]).is_err(), "{path}");
    }
}

#[test]
fn the_host_is_a_key_under_both_versions_of_http() {
    let sources = ["header:Host"];
    assert_eq!(
        find(&sources, "/", &[("host", "a.test")]).unwrap(),
        "a.test"
    );
    assert_eq!(find(&sources, "http://a.test/", &[]).unwrap(), "a.test");
}

#[test]
fn a_source_that_cannot_work_is_refused_with_the_cause() {
    for (text, cause) in [
        ("X-Tenant", "give header:NAME"),
        ("header:", "give header:NAME"),
        ("body:id", "give header:NAME"),
        ("header:X Tenant", "not the name of a header"),
        ("header:Shardring-Shard", "the proxy's own"),
        ("path:rooms/{key}", "begins with /"),
        ("path:/rooms", "exactly once"),
        ("path:/{key}/{key}", "exactly once"),
        ("path:/rooms/{id}", "whole segment"),
        ("path:/room-{key}", "whole segment"),
    ] {
        let error = KeySource::from_str(text).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
