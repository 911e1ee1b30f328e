//! Keeps track of what is wrong with a worker at the moment.

use crate::error::Error;

/// The most bytes of a trouble's text that are written on the Lease. The text includes an error
/// from the handler, which can be of any length.
const LONGEST_TEXT_ON_LEASE: usize = 300;

/// The present trouble with each of the things that can fail independently.
#[derive(Default)]
pub struct Troubles {
    /// The worker goes by shard number, and the ring has no whole shards.
    pub numbering: Trouble,
    /// The assignment cannot be watched or used.
    pub assignment: Trouble,
    /// The Lease cannot be read or written.
    pub lease: Trouble,
    /// The handler has not acquired a range that the pod owns, or the application is failing.
    pub handler: Trouble,
}

impl Troubles {
    /// Chooses the one error to show to the application.
    pub fn most_important(&self) -> Option<&Error> {
        [
            &self.numbering,
            &self.assignment,
            &self.lease,
            &self.handler,
        ]
        .into_iter()
        .find_map(|trouble| trouble.error.as_ref())
    }

    /// Returns the text with which the Lease tells the operator about the handler's trouble.
    pub fn text_for_lease(&self) -> Option<String> {
        let mut text = self.handler.error.as_ref()?.to_string();
        text.truncate(text.floor_char_boundary(LONGEST_TEXT_ON_LEASE));
        Some(text)
    }
}

/// The error that one thing has at the moment, if it has any.
#[derive(Default)]
pub struct Trouble {
    error: Option<Error>,
}

impl Trouble {
    /// Records an error. It is logged only if it differs from the previous one, so that an error
    /// that lasts does not fill the log.
    pub fn set(&mut self, error: Error) {
        if self.error.as_ref() != Some(&error) {
            tracing::warn!("{error}");
        }
        self.error = Some(error);
    }

    pub fn clear(&mut self) {
        self.error = None;
    }

    /// Records an error if there is one, and otherwise clears the previous one.
    pub fn update(&mut self, error: Option<Error>) {
        match error {
            Some(error) => self.set(error),
            None => self.clear(),
        }
    }
}
