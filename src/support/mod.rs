//! Text, paths, time, limits and messages: what every other folder builds on.

pub mod command;
pub mod compression;
pub mod digest;
pub mod encoding;
pub mod limits;
pub mod message;
pub mod paths;
pub mod progress;
pub mod secret;
pub mod text;
pub mod time;
