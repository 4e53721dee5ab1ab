pub mod approval;
pub mod behind;
mod checkout;
mod key_files;
mod loosening;
mod policies;
mod promise;
mod server;
mod vouching;
