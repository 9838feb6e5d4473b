use super::html::{Tone, html};

/// One figure at the top of the page, which links to its section.
pub(super) struct Tile<'a> {
    pub(super) section: &'static str,
    pub(super) title: &'static str,
    pub(super) tone: Tone,
    pub(super) figure: &'a str,
    pub(super) note: &'a str,
}

impl Tile<'_> {
    pub(super) fn write(&self, page: &mut String) {
        html!(
            page,
            "<a class='{}' href='#{}'>{}<b>{}</b><small>{}</small></a>",
            self.tone,
            self.section,
            self.title,
            self.figure,
            self.note,
        );
    }
}
