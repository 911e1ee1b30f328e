//! The values that a shard's process is given, in its arguments and in its environment.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::{OsStrExt, OsStringExt},
};

use anyhow::Context;

/// The values for one process.
pub struct Placeholders {
    values: Vec<Value>,
}

struct Value {
    placeholder: &'static str,
    variable: &'static str,
    number: u64,
}

impl Placeholders {
    /// Fails if the shard's port would be above 65535.
    pub fn new(shard: u32, count: u32, epoch: u64, base_port: Option<u16>) -> anyhow::Result<Self> {
        let mut placeholders = Self { values: Vec::new() };
        placeholders.add("{shard}", "SHARDRING_SHARD", shard.into());
        placeholders.add("{shards}", "SHARDRING_SHARDS", count.into());
        placeholders.add("{epoch}", "SHARDRING_EPOCH", epoch);
        if let Some(base_port) = base_port {
            let port = port_of_shard(base_port, shard)?;
            placeholders.add("{port}", "SHARDRING_PORT", port.into());
        }
        Ok(placeholders)
    }

    fn add(&mut self, placeholder: &'static str, variable: &'static str, number: u64) {
        self.values.push(Value {
            placeholder,
            variable,
            number,
        });
    }

    /// Returns the environment variables, each as its name and its value.
    pub fn variables(&self) -> impl Iterator<Item = (&'static str, String)> {
        let values = self.values.iter();
        values.map(|value| (value.variable, value.number.to_string()))
    }

    /// Replaces the placeholders in an argument, in one pass. Every other byte is left alone.
    pub fn replace_in(&self, argument: &OsStr) -> OsString {
        let mut replaced = Vec::new();
        let mut rest = argument.as_bytes();
        while !rest.is_empty() {
            if let Some(value) = self.value_at_start_of(rest) {
                replaced.extend(value.number.to_string().bytes());
                rest = &rest[value.placeholder.len()..];
            } else {
                replaced.push(rest[0]);
                rest = &rest[1..];
            }
        }
        OsString::from_vec(replaced)
    }

    fn value_at_start_of(&self, text: &[u8]) -> Option<&Value> {
        let mut values = self.values.iter();
        values.find(|value| text.starts_with(value.placeholder.as_bytes()))
    }
}

/// Returns the port that `--base-port` gives a shard.
pub fn port_of_shard(base_port: u16, shard: u32) -> anyhow::Result<u16> {
    let port = u64::from(base_port) + u64::from(shard);
    u16::try_from(port).ok().with_context(|| {
        format!("shard {shard} would have port {port}, and the last is 65535: lower --base-port")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replace(argument: &[u8], base_port: Option<u16>) -> Vec<u8> {
        let placeholders = Placeholders::new(3, 16, u64::MAX, base_port).unwrap();
        let replaced = placeholders.replace_in(OsStr::from_bytes(argument));
        replaced.into_vec()
    }

    #[test]
    fn every_placeholder_is_replaced_wherever_it_is() {
        assert_eq!(
            replace(b"{shard}/{shards}{shard}@{epoch}:{port}", Some(9000)),
            b"3/163@18446744073709551615:9003"
        );
        assert_eq!(replace(br#"{"n":{{shard}}}"#, None), br#"{"n":{3}}"#);
    }

    #[test]
    fn all_other_text_is_left_alone() {
        let arguments: [&[u8]; 6] = [
            b"",
            b"{port}",
            b"{} {{ }} {shard {Shard} { shard } shard}",
            b"$SHARDRING_SHARD `id` * %s \\n",
            b"{sha",
            b"\xff\xfe{\x80}",
        ];
        for argument in arguments {
            assert_eq!(replace(argument, None), argument);
        }
    }

    #[test]
    fn the_last_port_is_65535() {
        assert_eq!(port_of_shard(65530, 5).unwrap(), 65535);
        assert!(port_of_shard(65530, 6).is_err());
    }
}
