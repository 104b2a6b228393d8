/* Prints a certified design. Usage: select PROBLEM */
#include <dsml/dsml.h>
#include <stdio.h>

int main(int count, char** words) {
  dsml_context* context = dsml_context_create();
  dsml_problem* problem = NULL;
  dsml_result* result = NULL;
  int code = dsml_set_option(context, "seed", count > 2 ? words[2] : "1");
  if (code == DSML_OK) code = dsml_problem_load(context, words[1], &problem);
  if (code == DSML_OK) code = dsml_select(context, problem, &result);
  if (code != DSML_OK) fprintf(stderr, "%s\n", dsml_error_message(context));

  const int features = dsml_feature_count(problem);
  for (int index = 0; index < dsml_result_point_count(result) * features; ++index) {
    printf("%s %.17g\n", dsml_feature_name(problem, index % features), dsml_result_locations(result)[index]);
  }
  dsml_result_destroy(result);
  dsml_problem_destroy(problem);
  dsml_context_destroy(context);
  return code;
}
