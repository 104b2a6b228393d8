/* The C interface, for C, Fortran and anything else that can call C. All handles are opaque. */
#ifndef DSML_DSML_H
#define DSML_DSML_H

/* NOLINTBEGIN(modernize-*, readability-identifier-naming, performance-enum-size) */
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* The same numbers as the program's exit statuses. */
enum dsml_code {
  DSML_OK = 0,
  DSML_FAILURE = 1,
  DSML_BAD_INPUT = 2,
  DSML_NOT_REACHED = 3,  /* there is a result, with the best design */
  DSML_DOUBTFUL = 4,     /* there is a result, whose design fails on a model that the logs prefer */
  DSML_INTERRUPTED = 130 /* dsml_select still gives a result */
};

/* Holds options and the last error. Use one on one thread at a time. */
typedef struct dsml_context dsml_context;
typedef struct dsml_problem dsml_problem;
typedef struct dsml_result dsml_result;
typedef struct dsml_controller dsml_controller;

const char* dsml_version(void);

/* Null if memory has run out. */
dsml_context* dsml_context_create(void);
void dsml_context_destroy(dsml_context* context);
/* The message of the last call that failed; valid until the next call with this context. */
const char* dsml_error_message(const dsml_context* context);
/* Names and values as on the command line: seed, threads, samples, effort, width, time-limit, backend, device,
   sampler, model, no-rivals. */
int dsml_set_option(dsml_context* context, const char* name, const char* value);
/* Called now and then on the calling thread; anything but 0 ends the run. */
void dsml_set_cancel_callback(dsml_context* context, int (*cancelled)(void* user), void* user);
void dsml_set_cuda_stream(dsml_context* context, void* stream);

int dsml_problem_load(dsml_context* context, const char* path, dsml_problem** problem);
/* Paths in the text are relative to `directory`, which may be null. */
int dsml_problem_parse(dsml_context* context, const char* toml, const char* directory, dsml_problem** problem);
void dsml_problem_destroy(dsml_problem* problem);
/* The columns of a design. The name is null if there is no such feature. Where the problem has experiments, the first
   is "experiment", counted from 0, and the others are parameters, with NaN where a run has no such parameter. */
int dsml_feature_count(const dsml_problem* problem);
const char* dsml_feature_name(const dsml_problem* problem, int index);

int dsml_select(dsml_context* context, const dsml_problem* problem, dsml_result** result);
/* `locations` holds `points` points, one after another. */
int dsml_evaluate(dsml_context* context, const dsml_problem* problem, const double* locations, int points,
                  dsml_result** result);
/* Scores the model on the log at `path`. Of the result, only the JSON has a meaning. */
int dsml_validate(dsml_context* context, const dsml_problem* problem, const char* path, dsml_result** result);

/* What these give is valid until the result is destroyed. */
int dsml_result_point_count(const dsml_result* result);
const double* dsml_result_locations(const dsml_result* result);
double dsml_result_probability(const dsml_result* result);
double dsml_result_lower_bound(const dsml_result* result);
const char* dsml_result_json(const dsml_result* result);
void dsml_result_destroy(dsml_result* result);

/* A task's controller, with all that it has learnt from the problem's data. `task` may be null if there is only one. */
int dsml_controller_create(dsml_context* context, const dsml_problem* problem, const char* task,
                           dsml_controller** controller);
/* The same of run `run`, from 1, among the `runs` in `locations`. */
int dsml_controller_of_run(dsml_context* context, const dsml_problem* problem, const double* locations, int runs,
                           int run, dsml_controller** controller);
/* The readings are the states that are not hidden, and then the outputs. A name is null past the last. */
const char* dsml_controller_reading(const dsml_controller* controller, int index);
const char* dsml_controller_input(const dsml_controller* controller, int index);
void dsml_controller_reset(dsml_controller* controller);
int dsml_controller_step(dsml_context* context, dsml_controller* controller, const double* readings, double* inputs);
void dsml_controller_destroy(dsml_controller* controller);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*, readability-identifier-naming, performance-enum-size) */

#endif
