//! What the tests of the library share.

use std::time::Duration;

/// A test fails if it has to wait this long for anything.
const TEST_TIMEOUT: Duration = Duration::from_secs(60);
/// A timer of this length never fires during a test.
pub const LONGER_THAN_ANY_TEST_SECONDS: u32 = 300;

pub async fn with_timeout<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(TEST_TIMEOUT, future)
        .await
        .expect("the test timed out")
}

pub async fn wait_until(condition: impl Fn() -> bool) {
    with_timeout(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    })
    .await
}
