#[path = "system/pow.rs"]
mod pow;

#[global_allocator]
static ALLOCATOR: swarmfit::Allocator = swarmfit::Allocator;

fn main() -> std::process::ExitCode {
    swarmfit::command_line()
}
