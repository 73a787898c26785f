#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: critpath::Columns = critpath::Columns;

fn main() -> std::process::ExitCode {
    #[cfg(target_os = "linux")]
    critpath::Columns::prepare();
    critpath::run_command_line()
}
