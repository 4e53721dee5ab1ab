pub mod lists;
mod order;
