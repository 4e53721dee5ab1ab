mod fix;
mod loss;
mod refresh;
mod sign;
mod signers;
