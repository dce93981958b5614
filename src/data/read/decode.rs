//! From the bytes of a file to its text, all in one encoding.

use std::borrow::Cow;
use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};

use crate::base::error::error;
use crate::base::{Result, ensure, limits};

/// The detector takes some megabytes a second, so it sees only so many bytes beyond ASCII's.
const DETECTED_BYTES: usize = 1 << 16;

/// A source without a line break is read only as far as it takes to refuse it.
pub fn read_whole(mut source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut read = |most: usize, bytes: &mut Vec<u8>| {
        (&mut source).take(most as u64).read_to_end(bytes).map_err(super::unreadable)
    };
    read(limits::RECORD_BYTES, &mut bytes)?;
    if memchr::memchr2(b'\n', b'\r', &bytes).is_some() {
        read(limits::TEXT_BYTES, &mut bytes)?;
    }
    ensure!(
        bytes.len() <= limits::TEXT_BYTES,
        Limit,
        "the data is larger than the limit of {} bytes; use a sample of it",
        limits::TEXT_BYTES
    );
    Ok(bytes)
}

/// The text of a file. It is UTF-8 if it can be, or UTF-16 if it has that mark.
pub fn text_of(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (text, encoding, is_damaged) = UTF_8.decode(bytes);
    if !is_damaged {
        return Ok(text);
    }
    // Read in any one encoding, a file that mixes two would spell a level in two ways.
    if text.chars().any(|c| !c.is_ascii() && c != char::REPLACEMENT_CHARACTER) {
        let line = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER));
        let error = error!(
            Data,
            "other text in the file is in {}, and some here is not; save it all in UTF-8",
            encoding.name()
        );
        return Err(error.on_line(line.unwrap_or(0) + 1));
    }
    drop(text);
    let seen = bytes.len().min(Encoding::ascii_valid_up_to(bytes) + DETECTED_BYTES);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[..seen], seen == bytes.len());
    Ok(detector.guess(None, Utf8Detection::Deny).decode(bytes).0)
}
