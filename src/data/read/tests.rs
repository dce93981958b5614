use rand::RngExt;

use super::short_decimal::leading_number;

#[test]
fn any_text_reads_as_it_does_in_the_general_parser() {
    let mut random = crate::base::random::generator(1, crate::base::random::Purpose::Resample, 0);
    for _ in 0..300_000 {
        let byte = |_| {
            if random.random_range(0..7) > 0 {
                random.random_range(b'0'..=b'9')
            } else {
                b"..-e,/:\xff\n"[random.random_range(0..9)]
            }
        };
        let text: Vec<u8> = (0..40).map(byte).collect();
        let bits =
            |found: Option<(f64, usize)>| found.map(|(value, length)| (value.to_bits(), length));
        assert_eq!(
            bits(leading_number(&text)),
            bits(fast_float2::parse_partial(&text).ok()),
            "{text:?}"
        );
    }
}
