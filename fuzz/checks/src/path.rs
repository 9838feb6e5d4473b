use ng911_tower::internal::normalise;
use percent_encoding::percent_decode_str;

/// A normal path names what the original named, and no server can read it in a second way.
pub fn path(input: &[u8]) {
    let Ok(path) = str::from_utf8(input) else {
        return;
    };
    let Ok(normal) = normalise(path) else {
        return;
    };
    assert_eq!(normalise(&normal).as_ref(), Ok(&normal));
    assert!(normal.starts_with('/') && !normal.contains("//"));
    assert_eq!(normal.ends_with('/'), path.ends_with('/'));
    if normal.len() < usize::from(u16::MAX) {
        assert_eq!(
            normal.parse::<http::Uri>().expect("it is a URI").path(),
            normal
        );
    }

    assert_eq!(segments(&normal), segments(path));
    for segment in segments(&normal) {
        assert!(
            !segment.trim_matches(['.', ' ']).is_empty(),
            "a dot segment"
        );
        assert!(!segment.contains(|c: char| matches!(c, '/' | '\\' | ';') || c.is_control()));
        assert_eq!(decode(&segment), segment, "a second decoding changes it");
    }
    for escape in normal.split('%').skip(1) {
        let byte = u8::from_str_radix(&escape[..2], 16).expect("two hex digits");
        assert_eq!(escape[..2], format!("{byte:02X}"));
        assert!(
            !byte.is_ascii_alphanumeric() && !b"-._~".contains(&byte),
            "needless encoding"
        );
    }
}

fn segments(path: &str) -> Vec<String> {
    path.split('/')
        .filter(|segment| !segment.is_empty())
        .map(decode)
        .collect()
}

fn decode(text: &str) -> String {
    percent_decode_str(text)
        .decode_utf8()
        .expect("it is UTF-8")
        .into_owned()
}
