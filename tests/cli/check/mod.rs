mod advice;
mod changed;
mod cost;
mod limits;
mod selection;
mod unsigned;
