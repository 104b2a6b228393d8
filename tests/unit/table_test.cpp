// The table reader, and how logs become transitions.
#include "host/io/table.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/numeric/statistics.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

using Values = std::vector<double>;

io::Table table(const std::string& bytes, const std::vector<std::string>& wanted = {"x", "y"}) {
  return {io::decode_text(bytes, "t.csv"), "t.csv", wanted};
}

std::string widen(const std::string& text, bool big_endian, bool mark) {
  std::string wide;
  if (mark) wide = big_endian ? "\xFE\xFF" : "\xFF\xFE";
  for (const char letter : text) wide += big_endian ? std::string{'\0', letter} : std::string{letter, '\0'};
  return wide;
}

/// One of the many ways in which the same two columns get saved.
std::string dress_up(const Values& x, const Values& y, numeric::Random& random) {
  const auto pick = [&](const std::vector<std::string>& choices) {
    return choices[random.below(static_cast<int>(choices.size()))];
  };
  const auto chance = [&] { return random.uniform() < 0.3; };
  const std::string delimiter = pick({",", ";", "\t", "|"});
  const std::string end = (chance() ? delimiter : "") + pick({"\n", "\r\n", "\r"});
  const std::string quote = chance() ? "\"" : "";
  const std::string pad = chance() ? " " : "";
  const bool decimal_comma = (delimiter != "," || !quote.empty()) && chance();
  const bool indexed = chance();
  const bool annotated = chance();
  const auto row = [&](const std::string& index, const std::string& first, const std::string& second,
                       const std::string& remark) {
    return fmt::format("{3}{0}{1}{4}{1}{0}{2}{1}{5}{1}{6}{7}", pad, quote, delimiter, indexed ? index + delimiter : "",
                       first, second, annotated ? delimiter + remark : "", end);
  };
  const auto number = [&](double value) {
    std::string text = fmt::format("{:.4f}", value);
    if (decimal_comma) std::ranges::replace(text, '.', ',');
    return text;
  };
  std::string text = (chance() ? "Run 7 of the rig" + end : "") + (chance() ? "# x and y, in mm" + end + end : "");
  text += row("", pick({"y", "Y"}), pick({"x", "X "}), "remark");
  for (std::size_t index = 0; index < x.size(); ++index) {
    text += row(std::to_string(index), number(y[index]), number(x[index]), R"("a, ""b""; c")") + (chance() ? end : "");
  }
  if (chance()) return widen(text, chance(), !chance());
  return (chance() ? "\xEF\xBB\xBF" : "") + text;
}

TEST(TableProperty, EveryDressGivesTheSameNumbers) {
  numeric::Random random(3, 0);
  for (int trial = 0; trial < 2000; ++trial) {
    Values x(1 + random.below(5));
    Values y(x.size());
    for (double& value : x) value = (random.below(4001) - 2000) / 16.0;
    for (double& value : y) value = (random.below(4001) - 2000) / 16.0;
    const std::string text = dress_up(x, y, random);
    ASSERT_EQ(table(text).numbers("x"), x) << text;
    ASSERT_EQ(table(text).numbers("y"), y) << text;
  }
}

TEST(TableProperty, DamageGivesNumbersOrAMessageNamingTheFile) {
  numeric::Random random(4, 0);
  int refused = 0;
  for (int trial = 0; trial < 3000; ++trial) {
    std::string text = dress_up({1, 2.5, 3}, {-4, 5, 6.25}, random);
    text[random.below(static_cast<int>(text.size()))] = static_cast<char>(random.below(256));
    try {
      for (const double value : table(text).numbers("x")) ASSERT_FALSE(std::isinf(value));
    } catch (const InputError& error) {
      ++refused;
      ASSERT_TRUE(contains(error.what(), "t.csv"));
    }
  }
  EXPECT_GT(refused, 300);
}

TEST(Table, ReadsOtherOrdinaryForms) {
  for (const char* text : {"x y\n1.5   2\n", "# x,y\n1.5,2\n", "sep=;\nx;y\n1,5;2\n", "x,y\nm,m/s\n1.5,2\nTotal,2\n",
                           "y,x\n2,+15D-1\nEnd of log\n", "x\n1,5\n"}) {
    EXPECT_EQ(table(text).numbers("x"), Values{1.5}) << text;
  }
  EXPECT_EQ(table("x;y\n1.234,5;1\n").numbers("x"), Values{1234.5});
  EXPECT_EQ(table("T (\xB0"
                  "C),y\n20,1\n",
                  {"T (°C)"})
                .numbers("T (°C)"),
            Values{20});
  EXPECT_EQ(table("t,T\n1,2\n", {"T", "t"}).numbers("T"), Values{2});
}

TEST(Table, NamesTheCauseWhereItCannotBeSure) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"x,y\n\"1,234\",2\n", "t.csv:2: the comma in '1,234' could be"},
      {"x,y\n1,5,2,5\n", "t.csv:2: the row has 4 cells"},
      {"x;y\n1,5;2\n2.5;3\n", "t.csv:3: '2.5' in column 'x' has another decimal mark"},
      {"x,y,x\n1,2,3\n", "both called 'x'"},
      {"x,y\n1,2\ninf,3\n", "t.csv:3: 'inf'"},
      {"x,y\n1,2\n3 mm,3\n", "t.csv:3: '3 mm'"},
      {"x,y\n\"1,2\n", "never closed"},
      {"xx,y\n1,2\n", "missing column 'x'"},
      {"", "empty"},
      {"PK\x03\x04", "workbook"}};
  for (const auto& entry : cases) {
    EXPECT_TRUE(contains(input_error([&] { return table(entry.first).numbers("x"); }), entry.second));
  }
}

TEST(Table, ARowThatIsCommentedOutLeavesAGap) {
  const io::Table read = table("x,y\n1,2\n# a remark, 5\n3,4\n#5,6\n7,8\n");
  EXPECT_EQ(read.numbers("x"), (Values{1, 3, 7}));
  EXPECT_FALSE(read.starts_section(1));
  EXPECT_TRUE(read.starts_section(2));
  EXPECT_TRUE(contains(read.notes().at(0), "t.csv:5"));
}

TEST(Table, ReadsClockTimeStamps) {
  for (const char* rows :
       {"23:59:59\n00:00:00.5\n", "2024-02-29T23:59:59Z\n2024-03-01T01:00:00.5+01:00\n",
        "31.01.2024 23:59:59\n01.02.2024 00:00:00,5\n", "1/31/2024 11:59:59 PM\n2/1/2024 12:00:00.5 AM\n",
        "29-Feb-2024 23:59:59\n01-Mar-2024 00:00:00.5\n", "59:58.5\n59:59.0\n"}) {
    EXPECT_EQ(table(std::string("x\n") + rows).times("x"), (Values{0, rows[0] == '5' ? 0.5 : 1.5})) << rows;
  }
  EXPECT_TRUE(contains(input_error([] { return table("x\n01/02/2024 23:00\n02/02/2024 01:00\n").times("x"); }),
                       "day/month or month/day"));
}

engine::Dataset dataset(const DataSource& source) {
  return engine::load_dataset(engine::Plant(
      {.inputs = {"u"}, .states = {{"y", "0", 0.1, Gp{{"y", "before", "u"}}}, {"before", "y"}}, .data = {source}}));
}

TEST(Log, ResamplesStatesLinearlyAndInputsByTheirAverage) {
  const engine::Dataset data = dataset(
      {.values = {{"s", {10, 10.4, 10.8, 11.2, 11.6, 12}}, {"y", {0, 4, 8, 16, 0, 1}}, {"u", {1, 2, 6, 0, 5, NAN}}},
       .time = "s",
       .step = 1,
       .columns = {{"before", {"y"}}}});
  ASSERT_EQ(data.gps[0].rows(), 2);
  EXPECT_NEAR(data.gps[0].targets[0], 12, 1e-9);
  EXPECT_NEAR(data.gps[0].targets[1], 1, 1e-9);
  EXPECT_NEAR(data.gps[0].points(0, 2), 2.4, 1e-9);
  EXPECT_NEAR(data.gps[0].points(1, 2), 3.2, 1e-9);
}

TEST(Log, LagsAndDoesNotBridgeAMissingValue) {
  const engine::Dataset data =
      dataset({.values = {{"y", {1, 2, 3, NAN, 5, 6, 7, 8}}, {"u", Values(8)}}, .columns = {{"before", {"y", 1}}}});
  EXPECT_EQ(data.gps[0].targets, (Values{3, 7, 8}));
  EXPECT_EQ(data.gps[0].points.row(1), (Values{6, 5, 0}));
  EXPECT_TRUE(
      contains(data.notes.at(0), "row 4: 1 row has a missing value (empty, NA or NaN), first here in column 'y'"));
}

TEST(Log, DoesNotBridgeAGapInTime) {
  DataSource source{.values = {{"s", {0, 1, 2, 9, 10}}, {"y", {1, 2, 3, 4, 5}}, {"u", Values(5)}},
                    .time = "s",
                    .columns = {{"before", {"y"}}}};
  EXPECT_EQ(dataset(source).gps[0].targets, (Values{2, 3, 5}));
  source.step = 1;
  EXPECT_EQ(dataset(source).gps[0].targets, (Values{2, 3, 5}));
  source.step = 100;
  EXPECT_TRUE(contains(input_error([&] { dataset(source); }), "shorter than one step"));
  source.step = 1e-9;
  EXPECT_TRUE(contains(input_error([&] { dataset(source); }), "far below the log's own of 1"));
  source.step = 1;
  source.values["s"][3] = 1.5;
  EXPECT_TRUE(contains(input_error([&] { dataset(source); }), "row 4: time runs backwards"));
}

}  // namespace
}  // namespace dsml::test
