// The exceptions that dsml throws.
#pragma once

#include <stdexcept>
#include <string>

#define DSML_EXPORT __attribute__((visibility("default")))

namespace dsml {

/// A failure of a device, of the file system or of dsml itself.
class DSML_EXPORT Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Something that the caller can put right. The message says where, why and what to try.
class DSML_EXPORT InputError : public Error {
 public:
  using Error::Error;
  InputError(const std::string& where, const std::string& why, const std::string& remedy)
      : Error(where + ": " + why + "\n  try: " + remedy) {}
};

/// Options::cancelled returned true. `select` returns its best design instead of throwing this.
class DSML_EXPORT Cancelled : public Error {
 public:
  Cancelled() : Error("interrupted") {}
};

}  // namespace dsml
