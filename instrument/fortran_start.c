/* A Fortran program names no C function of MPI's, so the linker would pass libcritpath.a by. It does name one of these,
 * and the reference to MPI_Init then brings the recorder in. The file is a member of its own, which no C program needs. */
int MPI_Init(int *, char ***);
void pmpi_init_(int *error);
void pmpi_init_thread_(int *required, int *provided, int *error);

int (*const critpath_fortran_start)(int *, char ***) = MPI_Init;

__attribute__((weak)) void mpi_init_(int *error) { pmpi_init_(error); }

__attribute__((weak)) void mpi_init_thread_(int *required, int *provided, int *error) {
    pmpi_init_thread_(required, provided, error);
}
