/* PETSc solves a Poisson problem on a distributed grid, and the program prints how that went. */
#include <petscdmda.h>
#include <petscksp.h>

int main(int argc, char **argv) {
    DM grid;
    DMDALocalInfo own;
    Mat matrix;
    Vec load, solution;
    KSP solver;
    PetscInt steps;
    PetscReal norm;
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 40, 40, PETSC_DECIDE,
                           PETSC_DECIDE, 1, 1, NULL, NULL, &grid));
    PetscCall(DMSetUp(grid));
    PetscCall(DMCreateMatrix(grid, &matrix));
    PetscCall(DMDAGetLocalInfo(grid, &own));
    for (PetscInt j = own.ys; j < own.ys + own.ym; j++)
        for (PetscInt i = own.xs; i < own.xs + own.xm; i++) {
            MatStencil cells[] = {{0, j, i}, {0, j - 1, i}, {0, j + 1, i}, {0, j, i - 1}, {0, j, i + 1}};
            PetscScalar weights[] = {4, -1, -1, -1, -1};
            int is_edge = i == 0 || j == 0 || i == own.mx - 1 || j == own.my - 1;
            PetscCall(MatSetValuesStencil(matrix, 1, cells, is_edge ? 1 : 5, cells, weights, INSERT_VALUES));
        }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatCreateVecs(matrix, &solution, &load));
    PetscCall(VecSet(load, 1));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &solver));
    PetscCall(KSPSetOperators(solver, matrix, matrix));
    PetscCall(KSPSetFromOptions(solver));
    PetscCall(KSPSolve(solver, load, solution));
    PetscCall(KSPGetIterationNumber(solver, &steps));
    PetscCall(VecNorm(solution, NORM_2, &norm));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d steps, norm %.9g\n", (int)steps, (double)norm));
    return PetscFinalize();
}
