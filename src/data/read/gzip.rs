//! Unpacking gzip, within limits.

use std::io::Read;

use flate2::bufread::GzDecoder;

use crate::base::error::error;
use crate::base::{Result, ensure, limits};

pub const SIGNATURE: &[u8] = b"\x1f\x8b";

/// The limits are checked after each piece of this size.
const PIECE: u64 = 1 << 20;

/// The members of a file one after another. Zeros after one are padding, as they are to gzip itself.
pub fn unpacked(whole: &[u8]) -> Result<Vec<u8>> {
    let (mut rest, mut bytes) = (whole, Vec::new());
    let damaged =
        |cause| error!(Io, "cannot read the data: the gzip file is damaged or cut short ({cause})");
    while let Some(start) = rest.iter().position(|&byte| byte != 0) {
        let mut member = GzDecoder::new(&rest[start..]);
        while (&mut member).take(PIECE).read_to_end(&mut bytes).map_err(damaged)? > 0 {
            let used = whole.len() - member.get_ref().len();
            ensure!(
                bytes.len()
                    <= (limits::UNPACKED_RATIO * used)
                        .clamp(limits::UNPACKED_FREELY, limits::TEXT_BYTES),
                Limit,
                "the gzip file unpacks to more than the limit of {} bytes, or of {} times its size; unpack it first",
                limits::TEXT_BYTES,
                limits::UNPACKED_RATIO
            );
        }
        rest = member.into_inner();
    }
    Ok(bytes)
}
