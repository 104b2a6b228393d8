/* A draining tank, with as much of FMI 2.0 as a simulation needs. A modelling tool would export this. */
#include <math.h>
#include <stdlib.h>

enum { kLevel, kFlow, kVariables };

void* fmi2Instantiate() { return calloc(kVariables, sizeof(double)); }
void fmi2FreeInstance(double* values) { free(values); }
int fmi2SetupExperiment() { return 0; }
int fmi2EnterInitializationMode() { return 0; }
int fmi2ExitInitializationMode() { return 0; }

int fmi2Reset(double* values) {
  values[kLevel] = 1;
  values[kFlow] = 0;
  return 0;
}

int fmi2SetReal(double* values, const unsigned* references, size_t count, const double* given) {
  for (size_t index = 0; index < count; ++index) values[references[index]] = given[index];
  return 0;
}

int fmi2GetReal(const double* values, const unsigned* references, size_t count, double* found) {
  for (size_t index = 0; index < count; ++index) found[index] = values[references[index]];
  return 0;
}

int fmi2DoStep(double* values, double time, double length) {
  for (int part = 0; part < 100; ++part) values[kLevel] += length / 100 * (values[kFlow] - 0.3 * sqrt(values[kLevel]));
  return 0;
}

/* A loader looks for these too. Each gives fmi2Error. */
#define UNSUPPORTED(name) \
  int fmi2##name() { return 3; }
UNSUPPORTED(CancelStep)
UNSUPPORTED(GetTypesPlatform)
UNSUPPORTED(GetVersion)
UNSUPPORTED(SetDebugLogging)
UNSUPPORTED(Terminate)
UNSUPPORTED(GetInteger)
UNSUPPORTED(GetBoolean)
UNSUPPORTED(GetString)
UNSUPPORTED(SetInteger)
UNSUPPORTED(SetBoolean)
UNSUPPORTED(SetString)
UNSUPPORTED(GetFMUstate)
UNSUPPORTED(SetFMUstate)
UNSUPPORTED(FreeFMUstate)
UNSUPPORTED(SerializedFMUstateSize)
UNSUPPORTED(SerializeFMUstate)
UNSUPPORTED(DeSerializeFMUstate)
UNSUPPORTED(GetDirectionalDerivative)
UNSUPPORTED(SetRealInputDerivatives)
UNSUPPORTED(GetRealOutputDerivatives)
UNSUPPORTED(GetStatus)
UNSUPPORTED(GetRealStatus)
UNSUPPORTED(GetIntegerStatus)
UNSUPPORTED(GetBooleanStatus)
UNSUPPORTED(GetStringStatus)
