fn main() -> std::process::ExitCode {
    swarmfit::command_line()
}
