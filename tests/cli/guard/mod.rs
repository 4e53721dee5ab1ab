pub mod behind;
mod loosening;
mod promise;
mod server;
