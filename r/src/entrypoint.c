/* R looks for this name, and the linker keeps only what it reaches. */
void R_init_robglm_extendr(void *dll);

void R_init_robglm(void *dll) {
    R_init_robglm_extendr(dll);
}
