//! Unpacking gzip, within limits.

use std::io::Read;

use flate2::bufread::GzDecoder;

use crate::base::error::error;
use crate::base::{Result, ensure, limits};

pub const SIGNATURE: &[u8] = b"\x1f\x8b";

/// The members of a file one after another. Zeros after one are padding, as they are to gzip itself.
pub fn unpacked(mut packed: &[u8]) -> Result<Vec<u8>> {
    let most = (limits::UNPACKED_RATIO * packed.len() as u64)
        .clamp(limits::UNPACKED_FREELY, limits::UNPACKED_BYTES);
    let mut bytes = Vec::new();
    while let Some(start) = packed.iter().position(|&byte| byte != 0) {
        packed = &packed[start..];
        let read =
            GzDecoder::new(&mut packed).take(most + 1 - bytes.len() as u64).read_to_end(&mut bytes);
        read.map_err(|cause| {
            error!(Io, "cannot read the data: the gzip file is damaged or cut short ({cause})")
        })?;
        ensure!(
            bytes.len() as u64 <= most,
            Limit,
            "the gzip file unpacks to more than the limit of {} bytes, or of {} times its size; unpack it first",
            limits::UNPACKED_BYTES,
            limits::UNPACKED_RATIO
        );
    }
    Ok(bytes)
}
