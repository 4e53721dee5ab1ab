mod cost;
mod limits;
mod selection;
