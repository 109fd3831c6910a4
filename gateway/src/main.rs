//! The `tiergate` binary. The code is in the library beside it, which Cargo can start to compile sooner.

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    tiergate::run()
}
