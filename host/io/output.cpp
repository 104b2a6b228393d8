#include "host/io/output.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <random>

#include "dsml/error.hpp"

namespace dsml::io {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kMarkedBytes = 4096;

void write_atomically(const fs::path& path, std::string_view content) {
  std::error_code ignored;
  // Renaming over /dev/stdout or a pipe would replace it.
  const bool is_stream = fs::is_other(fs::status(path, ignored));
  const fs::path target = fs::is_symlink(path, ignored) && !is_stream ? fs::weakly_canonical(path, ignored) : path;
  const std::string temporary =
      is_stream ? path.string() : fmt::format("{}.{:08x}.tmp", target.string(), std::random_device{}());
  const int file = open(temporary.c_str(), O_WRONLY | O_CLOEXEC | (is_stream ? 0 : O_CREAT | O_EXCL), 0666);
  bool done = file >= 0;
  while (done && !content.empty()) {
    const ssize_t written = write(file, content.data(), content.size());
    done = written > 0 || errno == EINTR;
    if (written > 0) content.remove_prefix(written);
  }
  done = done && (is_stream || (fsync(file) == 0 && rename(temporary.c_str(), target.c_str()) == 0));
  const std::string cause = std::generic_category().message(errno);
  if (file >= 0) close(file);
  if (done) return;
  if (file >= 0 && !is_stream) unlink(temporary.c_str());
  throw Error(fmt::format("cannot write '{}': {}", path.string(), cause));
}

}  // namespace

Paths files_of(const Problem& problem) {
  Paths files = {problem.file};
  for (const auto* sources : {&problem.data, &problem.holdout})
    std::ranges::transform(*sources, std::back_inserter(files), &DataSource::path);
  for (const auto& table : problem.tables) files.push_back(table.file);
  for (const Network& network : problem.networks) files.push_back(network.file);
  if (problem.design) files.push_back(problem.design->candidates);
  return files;
}

bool is_among(const fs::path& path, const Paths& files) {
  std::error_code ignored;
  return std::ranges::any_of(files, [&](const fs::path& file) { return fs::equivalent(path, file, ignored); });
}

fs::path numbered(const fs::path& path, int number) {
  return path.parent_path() / fmt::format("{}-{}{}", path.stem().string(), number, path.extension().string());
}

fs::path beside(const fs::path& path, const Paths& inputs) {
  fs::path free = path;
  for (int number = 2; is_among(free, inputs); ++number) free = numbered(path, number);
  return free;
}

Paths write_file(const fs::path& path, std::string_view content, const Guard& guard) {
  Paths paths = {path};
  std::error_code failure;
  if (fs::is_regular_file(path, failure)) {
    if (is_among(path, guard.inputs))
      throw InputError(path.string(), "the problem reads this file, so it is not written over", "name another");
    const bool may_be_same = fs::file_size(path, failure) == content.size();
    std::string start(std::max(kMarkedBytes, may_be_same ? content.size() : 0), '\0');
    start.resize(std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start)).gcount());
    const bool is_ours = !guard.mark.empty() && start.find(guard.mark) < kMarkedBytes;
    if (!is_ours && fs::file_size(path, failure) > 0 && !(may_be_same && start == content)) {
      fs::path& copy = paths.emplace_back(path);
      for (int number = 1; fs::exists(copy, failure); ++number)
        copy.replace_filename(
            fmt::format("{}-old-{}{}{}", path.stem().string(), number, path.extension().string(), guard.ending));
      if (!fs::copy_file(path, copy, failure))
        throw Error(fmt::format("cannot keep '{}' as '{}': {}", path.string(), copy.string(), failure.message()));
    }
  }
  write_atomically(path, content);
  return paths;
}

void make_folder(const std::filesystem::path& path) {
  std::error_code failure;
  std::filesystem::create_directories(path, failure);
  if (failure) throw Error(fmt::format("cannot create the folder '{}': {}", path.string(), failure.message()));
}

}  // namespace dsml::io
