//! Cuts a child's output into whole lines, and gives each its prefix.

use std::mem;

/// A longer line is broken into lines of this length, so that an endless one cannot fill the
/// memory.
const MAX_LINE_BYTES: usize = 1024 * 1024;

/// Keeps the start of a line until its end arrives. The bytes need not be UTF-8.
pub struct LineBuffer {
    prefix: String,
    unfinished: Vec<u8>,
}

impl LineBuffer {
    pub fn new(prefix: &str) -> Self {
        Self {
            prefix: prefix.to_owned(),
            unfinished: Vec::new(),
        }
    }

    /// Adds bytes, and returns all the lines that they complete.
    pub fn push(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut lines = Vec::new();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            match piece.strip_suffix(b"\n") {
                Some(text) => {
                    self.extend_line(text, &mut lines);
                    self.end_line(&mut lines);
                }
                None => self.extend_line(piece, &mut lines),
            }
        }
        lines
    }

    /// Returns the last line if it had no newline, and gives it one.
    pub fn finish(mut self) -> Vec<u8> {
        let mut lines = Vec::new();
        if !self.unfinished.is_empty() {
            self.end_line(&mut lines);
        }
        lines
    }

    fn extend_line(&mut self, mut text: &[u8], lines: &mut Vec<u8>) {
        while self.unfinished.len() + text.len() > MAX_LINE_BYTES {
            let (fitting, rest) = text.split_at(MAX_LINE_BYTES - self.unfinished.len());
            self.unfinished.extend_from_slice(fitting);
            self.end_line(lines);
            text = rest;
        }
        self.unfinished.extend_from_slice(text);
    }

    fn end_line(&mut self, lines: &mut Vec<u8>) {
        lines.extend_from_slice(self.prefix.as_bytes());
        // The buffer is not reused, so that one long line does not keep its memory.
        lines.extend(mem::take(&mut self.unfinished));
        lines.push(b'\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lines_are_the_same_wherever_the_reads_end() {
        let text = b"one\n\n\xff\0two\r\nlast";
        for read_length in 1..=text.len() {
            let mut buffer = LineBuffer::new("> ");
            let mut output = Vec::new();
            for bytes in text.chunks(read_length) {
                let lines = buffer.push(bytes);
                assert!(lines.is_empty() || lines.ends_with(b"\n"));
                output.extend(lines);
            }
            output.extend(buffer.finish());
            assert_eq!(output, b"> one\n> \n> \xff\0two\r\n> last\n");
        }
    }

    #[test]
    fn only_a_line_above_the_limit_is_broken() {
        let longest = vec![b'x'; MAX_LINE_BYTES];
        let mut buffer = LineBuffer::new("");
        assert!(buffer.push(&longest).is_empty());
        assert_eq!(buffer.push(b"\n").len(), MAX_LINE_BYTES + 1);

        assert!(buffer.push(&longest).is_empty());
        assert_eq!(buffer.push(b"yz").len(), MAX_LINE_BYTES + 1);
        assert_eq!(buffer.finish(), b"yz\n");
    }
}
