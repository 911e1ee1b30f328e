//! Finds where one message of a stream ends and the next begins, since a stream can be closed
//! cleanly only there.

/// The protocols whose messages can be told apart.
#[derive(Clone, Copy)]
pub enum Format {
    Grpc,
    WebSocket,
}

/// Follows the bytes that pass in one direction of a stream.
pub struct Framing {
    format: Format,
    /// What has passed of the next message's header.
    header: Vec<u8>,
    /// How many bytes of the present message are still to come.
    remaining: u64,
}

impl Framing {
    pub fn new(format: Format) -> Self {
        Self {
            format,
            header: Vec::new(),
            remaining: 0,
        }
    }

    pub fn is_between_messages(&self) -> bool {
        self.header.is_empty() && self.remaining == 0
    }

    /// Follows all of these bytes.
    pub fn pass(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let count = self.step(bytes);
            bytes = &bytes[count..];
        }
    }

    /// Follows these bytes up to the end of the present message, and returns how many that was.
    pub fn pass_rest_of_message(&mut self, bytes: &[u8]) -> usize {
        let mut count = 0;
        while count < bytes.len() && !self.is_between_messages() {
            count += self.step(&bytes[count..]);
        }
        count
    }

    /// Follows one byte of a header, or as much of a payload as there is. Returns how many bytes.
    fn step(&mut self, bytes: &[u8]) -> usize {
        if self.remaining > 0 {
            let count = self.remaining.min(bytes.len() as u64);
            self.remaining -= count;
            return count as usize;
        }
        self.header.push(bytes[0]);
        let payload_length = match self.format {
            Format::Grpc => grpc_payload_length(&self.header),
            Format::WebSocket => websocket_payload_length(&self.header),
        };
        if let Some(length) = payload_length {
            self.header.clear();
            self.remaining = length;
        }
        1
    }
}

/// Reads a gRPC message's header, which is a flag and four bytes of length, once it is complete.
fn grpc_payload_length(header: &[u8]) -> Option<u64> {
    const HEADER_BYTES: usize = 5;
    if header.len() < HEADER_BYTES {
        return None;
    }
    Some(big_endian(&header[1..]))
}

/// Reads a WebSocket frame's header as in RFC 6455, section 5.2. The mask counts as payload.
fn websocket_payload_length(header: &[u8]) -> Option<u64> {
    const IS_MASKED: u8 = 0x80;
    const MASK_BYTES: u64 = 4;

    let second_byte = *header.get(1)?;
    let length = match second_byte & !IS_MASKED {
        126 => big_endian(header.get(2..4)?),
        127 => big_endian(header.get(2..10)?),
        short => short.into(),
    };
    if second_byte & IS_MASKED != 0 {
        return Some(length.saturating_add(MASK_BYTES));
    }
    Some(length)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(header: &[u8], payload_length: usize) -> Vec<u8> {
        let mut bytes = header.to_vec();
        bytes.resize(header.len() + payload_length, 0xff);
        bytes
    }

    /// Cuts the stream at every byte, and checks that the rest of the message is found from there.
    fn assert_finds_every_end(format: Format, messages: &[Vec<u8>]) {
        let stream = messages.concat();
        let mut ends = vec![0];
        for message in messages {
            ends.push(ends.last().unwrap() + message.len());
        }
        for cut in 0..=stream.len() {
            let mut framing = Framing::new(format);
            framing.pass(&stream[..cut]);
            let end = cut + framing.pass_rest_of_message(&stream[cut..]);
            assert_eq!(Some(&end), ends.iter().find(|&&end| end >= cut), "{cut}");
            assert!(framing.is_between_messages());
        }
    }

    #[test]
    fn grpc_messages_are_told_apart() {
        let messages = [
            message(&[0, 0, 0, 0, 3], 3),
            message(&[0, 0, 0, 0, 0], 0),
            message(&[1, 0, 0, 1, 4], 260),
        ];
        assert_finds_every_end(Format::Grpc, &messages);
    }

    #[test]
    fn websocket_frames_of_every_size_are_told_apart() {
        let messages = [
            message(&[0x81, 5], 5),
            message(&[0x89, 0], 0),
            message(&[0x81, 0x80 | 2], 4 + 2),
            message(&[0x82, 126, 1, 0], 256),
            message(&[0x82, 0x80 | 127, 0, 0, 0, 0, 0, 1, 0, 0], 4 + 65536),
        ];
        assert_finds_every_end(Format::WebSocket, &messages);
    }
}
