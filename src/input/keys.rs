//! Keys, one a line, in constant memory.

use std::{
    io::{BufRead, BufReader, Read},
    path::Path,
};

use anyhow::{Context, ensure};

use super::{NOT_TEXT, name, open};

const LONGEST_KEY: usize = 64 * 1024;

pub struct Keys {
    reader: BufReader<Box<dyn Read>>,
    name: String,
    key: Vec<u8>,
    line: u64,
    after_return: bool,
    warned: bool,
}

impl Keys {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let reader = BufReader::with_capacity(LONGEST_KEY, open(path)?);
        Ok(Self { reader, name: name(path), key: Vec::new(), line: 1, after_return: false, warned: false })
    }

    /// For lines that are more than a key.
    pub fn without_warnings(self) -> Self {
        Self { warned: true, ..self }
    }

    /// Whether the next key may have to be waited for.
    pub fn may_wait(&self) -> bool {
        !self.reader.buffer().iter().skip_while(|byte| is_line_end(byte)).any(is_line_end)
    }

    /// The next line that is not empty. Spaces are part of a key.
    pub fn next(&mut self) -> anyhow::Result<Option<&str>> {
        self.key.clear();
        let mut line = self.line;
        loop {
            let buffer = self.reader.fill_buf().with_context(|| format!("cannot read {}", self.name))?;
            let length = buffer.iter().position(is_line_end).unwrap_or(buffer.len());
            let (end, finished) = (buffer.get(length).copied(), buffer.is_empty());
            self.key.extend(&buffer[..length]);
            self.reader.consume(length + usize::from(end.is_some()));
            ensure!(
                self.key.len() <= LONGEST_KEY,
                "line {line} of {} is longer than 64 KiB: give one key a line",
                self.name
            );
            if end.is_some() {
                self.line += u64::from(!(self.after_return && end == Some(b'\n') && self.key.is_empty()));
                self.after_return = end == Some(b'\r');
            }
            if self.key.is_empty() {
                line = self.line;
                if finished {
                    return Ok(None);
                }
            } else if finished || end.is_some() {
                let key = str::from_utf8(&self.key).ok().filter(|key| !key.contains('\0'));
                let key = key.with_context(|| format!("line {line} of {} {NOT_TEXT}", self.name))?;
                if key.trim() != key && !std::mem::replace(&mut self.warned, true) {
                    eprintln!(
                        "warning: line {line} of {} starts or ends with white space, which is part of the key",
                        self.name
                    );
                }
                // Files that were joined together have a byte-order mark at each seam.
                return Ok(Some(key.trim_start_matches('\u{feff}')));
            }
        }
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}
