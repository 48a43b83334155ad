/// hyper allocates for each header of a request, and glibc's allocator makes that a tenth of a check's work.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    admin_auth::run_cli()
}
