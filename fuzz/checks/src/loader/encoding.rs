use std::io::Write;

use ng911_pki::read_text;
use tempfile::NamedTempFile;

/// Text that is read is what the file spells in UTF-8 or UTF-16, with nothing dropped or replaced.
pub(super) fn check(input: &[u8]) {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    let Ok(text) = read_text(file.path()) else {
        return assert!(
            input.contains(&0) || str::from_utf8(input).is_err(),
            "UTF-8 is refused"
        );
    };
    assert!(!text.contains('\0') && !text.starts_with('\u{feff}'));

    let encoders: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    assert!(encoders.iter().any(|encode| {
        let (mark, marks) = (encode("\u{feff}"), input.strip_suffix(&encode(&text)[..]));
        marks.is_some_and(|marks| marks.chunks(mark.len()).all(|other| other == mark))
    }));
}
