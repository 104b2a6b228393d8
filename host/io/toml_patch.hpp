// Changes a TOML text as little as it takes, so that its comments and its layout stay.
#pragma once

#include <toml++/toml.h>

#include <string>

namespace dsml::io {

/// A text that reads as `wanted`. Where `text` cannot be edited into that, it is written anew below its comments.
/// Arrays may have grown, but not shrunk.
std::string patch_toml(const std::string& text, const toml::table& wanted);

}  // namespace dsml::io
