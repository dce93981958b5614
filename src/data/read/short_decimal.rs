//! A quick path for plain decimals such as `-12.345`, which most large files consist of.
//!
//! A general parser branches on every digit, and mispredicts where a number ends. This reads eight
//! bytes at a time instead.

/// Whole numbers up to this are exact in f64, and one division by a power of ten then rounds correctly.
const EXACT: u64 = 1 << 53;
const EVERY_BYTE: u64 = 0x0101_0101_0101_0101;
const POWERS_OF_TEN: [u64; 17] = {
    let mut powers = [1; 17];
    let mut i = 1;
    while i < 17 {
        powers[i] = 10 * powers[i - 1];
        i += 1;
    }
    powers
};

/// The value and the count of the digits, up to eight, that start `bytes`.
#[inline(always)]
fn digits(bytes: &[u8]) -> Option<(u64, usize)> {
    let values = u64::from_le_bytes(*bytes.first_chunk()?) ^ (EVERY_BYTE * u64::from(b'0'));
    let above_nine = (values.wrapping_add(EVERY_BYTE * 0x76) | values) & (EVERY_BYTE * 0x80);
    let count = above_nine.trailing_zeros() / 8;
    let ones = values.unbounded_shl(64 - 8 * count);
    let pairs = (ones.wrapping_mul(10) + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some(((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff, count as usize))
}

#[inline(always)]
fn short(bytes: &[u8]) -> Option<(f64, usize)> {
    let sign = usize::from(*bytes.first()? == b'-');
    let (mut mantissa, whole) = digits(&bytes[sign..])?;
    let mut end = sign + whole;
    let mut decimals = 0;
    if *bytes.get(end)? == b'.' {
        end += 1;
        while decimals == 0 || decimals == 8 {
            let (value, count) = digits(&bytes[end..])?;
            mantissa = mantissa.checked_mul(POWERS_OF_TEN[count])?.checked_add(value)?;
            end += count;
            decimals += count;
            if count < 8 {
                break;
            }
        }
    }
    let ends_here = !bytes.get(end)?.is_ascii_alphanumeric();
    let size = mantissa as i64 as f64 / POWERS_OF_TEN[decimals] as f64;
    (whole > 0 && mantissa <= EXACT && ends_here)
        .then(|| (f64::from_bits(size.to_bits() | (sign as u64) << 63), end))
}

/// The number that starts `bytes`, and its length.
#[inline(always)]
pub fn leading_number(bytes: &[u8]) -> Option<(f64, usize)> {
    short(bytes).or_else(|| fast_float2::parse_partial(bytes).ok())
}
