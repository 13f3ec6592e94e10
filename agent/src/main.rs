fn main() -> std::process::ExitCode {
    busloom::cli::main()
}
