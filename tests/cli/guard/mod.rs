pub mod behind;
mod checkout;
mod key_files;
mod loosening;
mod promise;
mod server;
mod vouching;
