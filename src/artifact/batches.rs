//! JSON Lines in batches, so that only a bounded number of rows is parsed at a time.

use std::ops::Range;

use crate::json;

const ROWS: usize = 4096;
const BYTES: usize = 8 * 1024 * 1024;

pub fn of_lines(text: &str) -> impl Iterator<Item = Vec<Range<usize>>> {
    let mut lines = json::lines(text);
    std::iter::from_fn(move || {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < ROWS
            && bytes < BYTES
            && let Some(line) = lines.next()
        {
            bytes += line.len();
            batch.push(line);
        }
        (!batch.is_empty()).then_some(batch)
    })
}
