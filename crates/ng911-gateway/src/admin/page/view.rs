use percent_encoding::percent_decode_str;

const MAX_FILTER_CHARS: usize = 200;

/// What the reader has asked for in the page's form.
#[derive(Default)]
pub(crate) struct View {
    pub(super) filter: String,
    pub(super) is_live: bool,
}

impl View {
    pub(crate) fn from_query(query: &str) -> Self {
        let mut view = Self::default();
        for pair in query.replace('+', " ").split('&') {
            match pair.split_once('=').unwrap_or((pair, "")) {
                ("q", text) => {
                    let text = percent_decode_str(text).decode_utf8_lossy();
                    view.filter = text.trim().chars().take(MAX_FILTER_CHARS).collect();
                }
                ("live", _) => view.is_live = true,
                _ => {}
            }
        }
        view
    }

    /// Whether a row's text has every word of the filter, in any letter case.
    pub(super) fn shows(&self, text: impl FnOnce() -> String) -> bool {
        if self.filter.is_empty() {
            return true;
        }
        let (text, filter) = (text().to_lowercase(), self.filter.to_lowercase());
        filter.split_whitespace().all(|word| text.contains(word))
    }
}
