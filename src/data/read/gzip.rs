//! Unpacking gzip, within limits.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use crate::base::{Result, ensure, limits};

pub const SIGNATURE: &[u8] = b"\x1f\x8b";

/// Tells `after` how many bytes each read has given, and fails if that does.
struct Watched<R, F> {
    source: R,
    after: F,
}

impl<R: Read, F: FnMut(u64) -> io::Result<()>> Read for Watched<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        (self.after)(count as u64).map(|()| count)
    }
}

/// The members of a file one after another. Zeros after one are padding, as they are to gzip itself.
struct Unpacked<R>(Option<GzDecoder<BufReader<R>>>);

impl<R: Read> Unpacked<R> {
    fn read_members(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                self.0 = Some(member);
                return Ok(count);
            }
            let mut rest = member.into_inner();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            self.0 = (!rest.fill_buf()?.is_empty()).then(|| GzDecoder::new(rest));
        }
        Ok(0)
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_members(buffer).map_err(|cause| {
            io::Error::new(cause.kind(), format!("the gzip file is damaged or cut short ({cause})"))
        })
    }
}

/// Calls `read` on the unpacked bytes of `source`.
pub fn read<T>(source: impl Read, read: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
    let packed = Cell::new(0);
    let unpacked = Cell::new(0);
    let is_too_large = || {
        unpacked.get()
            > (limits::UNPACKED_RATIO * packed.get())
                .clamp(limits::UNPACKED_FREELY, limits::UNPACKED_BYTES)
    };
    let source = Watched {
        source,
        after: |count| {
            packed.set(packed.get() + count);
            Ok(())
        },
    };
    let after = |count| {
        unpacked.set(unpacked.get() + count);
        if is_too_large() { Err(io::Error::other("it is too large")) } else { Ok(()) }
    };
    let outcome = read(&mut Watched {
        source: Unpacked(Some(GzDecoder::new(BufReader::new(source)))),
        after,
    });
    ensure!(
        !is_too_large(),
        Limit,
        "the gzip file unpacks to more than the limit of {} bytes, or of {} times its size; unpack it first",
        limits::UNPACKED_BYTES,
        limits::UNPACKED_RATIO
    );
    outcome
}
