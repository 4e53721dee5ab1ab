mod git_states;
mod shipped_bytes;
