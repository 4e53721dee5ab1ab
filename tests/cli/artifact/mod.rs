pub mod lists;
mod order;
mod quirks;
