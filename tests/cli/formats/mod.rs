mod containers;
mod cortex;
mod detached;
mod jobspec;
pub mod per;
mod provenance;
mod purpose;
mod reference_tools;
mod veribiota;
