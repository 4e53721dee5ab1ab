mod action;
mod examples;
mod hooks;
mod manual;
mod recipes;
