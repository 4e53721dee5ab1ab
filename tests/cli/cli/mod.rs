mod action;
mod examples;
mod hooks;
mod recipes;
