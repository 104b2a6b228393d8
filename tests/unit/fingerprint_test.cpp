#include "host/logs/fingerprint.hpp"

#include <toml++/toml.h>

#include <sstream>

#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

// It is only read, so it need not make sense. It has every key but the paths, whose files' contents count instead.
constexpr const char* kEveryKey = R"toml(
inputs = ["u", "v"]
step = 0.5
substeps = 2
define = { a = "1", "f(x)" = "x" }
table = [{ name = "goal", x = [0, 1], y = [2, 3] }, { name = "other", file = "t.csv", x = "a", y = "b" }]
network = [{ name = "net", outputs = ["p", "q"], layers = [{ weights = [[1], [2]], biases = [3, 4], activation = "tanh" }] }]
parameter = [
  { name = "k", prior = { normal = [1, 2] }, truth = 1, each_run = true },
  { name = "l", prior = { lognormal = [1, 2] } },
  { name = "n", prior = { uniform = [1, 2] } },
]
output = [{ name = "o", value = "x", sensor_std = 0.1 }]
unknown = [{ name = "d", held = false, noise_std = 0.1, truth = "0", gp = { features = ["x"], terms = [{ features = ["x"], kernel = "se" }] } }]
[[state]]
name = "x"
known = "x"
rate = "u"
truth = "0"
noise_std = 0.1
sensor_std = 0.2
period = 7
hidden = true
gp = { features = ["x"], kernel = "rq", lengthscales = [1], signal_std = 1, alpha = 2, periods = [3], centres = [4], times = "u" }
[data]
time = { column = "t", scale = 2, offset = 1 }
step = 1
run = "batch"
initial = { x = { normal = [0, 1] } }
columns = { x = { column = "y", lag = 1, scale = 2, offset = 3, derivative = true }, u = "w" }
files = [{ path = "log.csv", time = "s", step = 2, run = "lot", columns = { v = "z" } }]
[[task]]
name = "hold"
horizon = 5
initial = { x = { normal = [0, 1] } }
control = { u = "0" }
memory = { m = { initial = { uniform = [0, 1] }, next = "m" } }
vary = { a = { uniform = [1, 2] } }
require = ["x <= 1", { that = "x >= 0", from = 1, to = 3 }]
mpc = { steps = 3, cost = ["x"], terminal = ["x"], limits = { v = [-1, 1] }, keep = ["x <= 2"], iterations = 7, penalty = 9 }
[[experiment]]
name = "move"
horizon = 4
parameters = { p = [0, 1] }
initial = { x = { normal = ["p", "0.1"] } }
control = { u = "p" }
memory = { m = { initial = 0, next = "m" } }
require = ["x <= 1"]
cost = "p"
mpc = { steps = 2, cost = ["x"] }
[design]
delta = 0.1
bounds = { x = [0, 1] }
confidence = 0.9
max_points = 9
require = ["x <= 1"]
risk = 0.2
cost = "x"
repeats = false
)toml";

/// Changes each value of a document in turn, and each name that the user chose for a key.
class KeyChanger {
 public:
  toml::table document = toml::parse(kEveryKey);
  std::set<std::uint64_t> seen = {fingerprint()};

  void change(toml::node& node, const std::string& key) {
    if (toml::table* table = node.as_table()) {
      const toml::table original = *table;
      for (const auto& [name, value] : original) {
        change(*table->get(name), key + "." + std::string(name));
        if (!has_users_keys(key)) continue;
        table->erase(name);
        table->insert(std::string(name) + "2", value);
        expect_new(key + "." + std::string(name) + ", renamed");
        *table = original;
      }
    } else if (toml::array* list = node.as_array()) {
      for (toml::node& element : *list) change(element, key);
    } else if (!key.ends_with(".path") && !key.ends_with(".file")) {
      change_value<std::string>(node, key, [](const std::string& text) { return text + "2"; });
      change_value<std::int64_t>(node, key, [](std::int64_t number) { return number + 10; });
      change_value<double>(node, key, [](double number) { return number * 1.000001; });
      change_value<bool>(node, key, std::logical_not{});
    }
  }

 private:
  static bool has_users_keys(const std::string& key) {
    const std::string last = key.substr(key.rfind('.') + 1);
    return !key.ends_with("m.initial") && std::set<std::string>{"define", "columns",    "initial", "control", "memory",
                                                                "vary",   "parameters", "limits",  "bounds"}
                                              .contains(last);
  }

  template <class Value, class Change>
  void change_value(toml::node& node, const std::string& key, const Change& changed) {
    auto* value = node.as<Value>();
    if (value == nullptr) return;
    const Value original = std::exchange(value->get(), changed(value->get()));
    expect_new(key);
    value->get() = original;
  }

  [[nodiscard]] std::uint64_t fingerprint() const {
    std::ostringstream text;
    text << document;
    return engine::fingerprint(parse_problem(text.str()));
  }

  void expect_new(const std::string& key) { EXPECT_TRUE(seen.insert(fingerprint()).second) << key; }
};

TEST(Fingerprint, ChangesWithEachKey) {
  KeyChanger changer;
  changer.change(changer.document, "");
  EXPECT_GT(changer.seen.size(), 100) << "the walk has missed much of the document";
}

TEST(Fingerprint, IgnoresCommentsAndLayout) {
  std::ostringstream rewritten;
  rewritten << "# A comment\n" << toml::parse(kEveryKey);
  EXPECT_EQ(engine::fingerprint(parse_problem(rewritten.str(), "elsewhere")),
            engine::fingerprint(parse_problem(kEveryKey)));
}

}  // namespace
}  // namespace dsml::test
