fn main() -> std::process::ExitCode {
    sigpolicy::run(std::env::args_os())
}
