// A table of scores with a bad read. It runs to its end, and may even print the right number.
// build: c++ -g scores.cpp -o scores      then: mdtool run -- ./scores
#include <cstdio>
#include <vector>

int main() {
  std::vector<int> scores = {90, 75};
  const int& best = scores.front();
  scores.push_back(60);
  std::printf("The best score is %d.\n", best);  // Bug: push_back has moved the scores.
  return 0;
}
