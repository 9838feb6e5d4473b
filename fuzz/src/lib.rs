//! A mutator that keeps DER lengths right. Plain mutation that adds or removes a byte breaks every
//! length above it, and so is turned down by the outermost parser.

use std::ops::Range;

use fastrand::Rng;
use libfuzzer_sys::fuzzer_mutate;

/// Makes the target use [`mutate`].
#[macro_export]
macro_rules! mutate_as_der {
    () => {
        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
            $crate::mutate(data, size, max_size, seed)
        });
    };
}

/// Changes one element of the first `size` bytes, or now and then any bytes. Gives the new size.
pub fn mutate(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    let mut rng = Rng::with_seed(seed.into());
    let changed = (rng.u8(..4) > 0)
        .then(|| change(&data[..size], &mut rng))
        .flatten();
    match changed.filter(|changed| changed.len() <= max_size) {
        Some(changed) => {
            data[..changed.len()].copy_from_slice(&changed);
            changed.len()
        }
        None => fuzzer_mutate(data, size, max_size),
    }
}

/// Drops, repeats or alters one of the elements in `der`, or one within it.
fn change(der: &[u8], rng: &mut Rng) -> Option<Vec<u8>> {
    let (start, value) = rng.choice(elements(der)?)?;
    let (whole, tag, content) = (&der[start..value.end], der[start], &der[value.clone()]);
    let new = match rng.u8(..32) {
        0 => Vec::new(),
        1 => whole.repeat(2),
        2 => encode(rng.u8(..), content),
        3 => encode(tag, &content[..rng.usize(..=content.len())]),
        _ => encode(
            tag,
            &change(content, rng).unwrap_or_else(|| scramble(content)),
        ),
    };
    Some([&der[..start], &new, &der[value.end..]].concat())
}

fn scramble(content: &[u8]) -> Vec<u8> {
    let room = content.len() + 32;
    let mut bytes = content.to_vec();
    bytes.resize(room, 0);
    let size = fuzzer_mutate(&mut bytes, content.len(), room);
    bytes.truncate(size);
    bytes
}

/// Where each element starts and where its value lies, if `der` is nothing but elements.
fn elements(der: &[u8]) -> Option<Vec<(usize, Range<usize>)>> {
    let (mut found, mut start) = (Vec::new(), 0);
    while start < der.len() {
        let (header, length) = match der[start + 1..] {
            [length @ ..=0x7f, ..] => (2, length.into()),
            [0x81, length, ..] => (3, length.into()),
            [0x82, high, low, ..] => (4, usize::from(u16::from_be_bytes([high, low]))),
            _ => return None,
        };
        found.push((start, start + header..start + header + length));
        start += header + length;
    }
    (start == der.len()).then_some(found)
}

fn encode(tag: u8, content: &[u8]) -> Vec<u8> {
    let header = match (content.len() as u16).to_be_bytes() {
        [0, low @ ..=0x7f] => vec![tag, low],
        [0, low] => vec![tag, 0x81, low],
        [high, low] => vec![tag, 0x82, high, low],
    };
    [&header, content].concat()
}
