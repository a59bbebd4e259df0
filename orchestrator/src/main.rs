fn main() -> std::process::ExitCode {
    smrlab::main()
}
