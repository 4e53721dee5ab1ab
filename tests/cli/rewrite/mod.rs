mod fix;
mod loss;
mod sign;
