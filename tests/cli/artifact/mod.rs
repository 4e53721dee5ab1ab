mod checksum_files;
mod copies;
pub mod lists;
mod order;
mod quirks;
