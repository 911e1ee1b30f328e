//! What the function of a shard is told about it.

/// One shard that this pod owns. None of its values changes during a call of the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shard {
    pub(super) number: u32,
    pub(super) count: u32,
    pub(super) epoch: u64,
}

impl Shard {
    /// Returns the shard's number, which is at least 0 and less than [`Self::count`].
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Returns how many shards the ring has.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// Returns the fencing token, which is higher than that of every previous owner of the shard.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }
}
