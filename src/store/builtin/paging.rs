//! Lists that are read a page at a time.

#[derive(Clone, Copy)]
pub(crate) struct PageRequest {
    /// From 1.
    pub number: u32,
    pub size: u16,
}

pub(crate) struct Paged<T> {
    pub rows: Vec<T>,
    pub number: u32,
    pub has_more: bool,
}

impl PageRequest {
    /// One row more than a page, which shows whether there is another.
    pub(super) fn limit_clause(self) -> String {
        let size = u64::from(self.size);
        let offset = u64::from(self.number.saturating_sub(1)) * size;
        format!("LIMIT {} OFFSET {offset}", size + 1)
    }

    /// `rows` were read with [`Self::limit_clause`]. Those that `read` gives nothing for are left out.
    pub(super) fn page_of<R, T>(self, rows: &[R], read: impl Fn(&R) -> Option<T>) -> Paged<T> {
        let size = usize::from(self.size);
        Paged {
            rows: rows.iter().take(size).filter_map(read).collect(),
            number: self.number,
            has_more: rows.len() > size,
        }
    }
}
