// Bad reads and writes through C++ objects and containers.
#include <functional>
#include <future>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "bugs.h"

struct Shape {
  virtual ~Shape() = default;
  virtual int Area() const { return 0; }
  long id = 0;
};

struct Square : Shape {
  int Area() const override { return side * side; }
  int side = 2;
};

BUG(iterator_after_push_back) {
  std::vector<int> queue{1, 2, 3};  // allocated
  auto first = queue.begin();
  queue.push_back(4);    // freed
  printf("%d", *first);  // bug: use-after-free
}

BUG(reference_after_resize) {
  std::vector<int> totals(4);  // allocated
  int& total = totals[0];
  totals.resize(100);  // freed
  total = 7;           // bug: write-after-free
}

BUG(vector_grown_in_its_own_loop) {
  std::vector<int> work{1, 2, 3, 4};  // allocated
  for (int job : work) {              // bug: use-after-free
    if (job == 1) work.push_back(5);  // freed
  }
}

BUG(map_entry_read_after_erase) {
  std::map<int, int> ages;
  auto entry = ages.emplace(1, 30).first;  // allocated
  ages.erase(entry);                       // freed
  printf("%d", entry->second);             // bug: use-after-free
}

BUG(list_iterator_advanced_after_erase) {
  std::list<int> jobs{1, 2, 3};  // allocated
  auto job = jobs.begin();
  jobs.erase(job);  // freed
  ++job;            // bug: use-after-free
}

BUG(view_of_temporary_string) {
  std::string folder = "/usr/share/applications";
  std::string_view path = folder.substr(0, 20);  // freed
  printf("%c", path[1]);                         // bug: use-after-free
}

BUG(c_str_after_append) {
  std::string message(20, 'a');  // allocated
  const char* text = message.c_str();
  message.append(100, 'b');     // freed
  printf("%zu", strlen(text));  // bug: use-after-free
}

BUG(virtual_call_on_deleted_object) {
  Shape* shape = new Square;  // allocated
  delete shape;
  printf("%d", shape->Area());  // bug: use-after-free
}

struct Button {
  std::function<int()> Handler() {
    return [this] { return clicks; };  // bug: use-after-free
  }
  int clicks = 0;
};

BUG(lambda_outlives_this) {
  auto button = std::make_unique<Button>();  // allocated
  auto handler = button->Handler();
  button.reset();  // freed
  printf("%d", handler());
}

BUG(raw_pointer_outlives_shared_ptr) {
  auto owner = std::make_shared<Square>();  // allocated
  Square* cached = owner.get();
  owner = nullptr;   // freed
  cached->side = 3;  // bug: write-after-free
}

struct Download {
  void Finish() {
    delete this;     // freed
    is_done = true;  // bug: write-after-free
  }
  bool is_done = false;
};

BUG(member_set_after_delete_this) {
  auto* download = new Download;  // allocated
  download->Finish();
}

BUG(vector_grown_by_another_thread) {
  std::vector<int> results(8);  // allocated
  std::promise<void> has_looked, has_grown;
  std::thread reader([&] {
    const int* first = results.data();
    has_looked.set_value();
    has_grown.get_future().wait();
    printf("%d", *first);  // bug: use-after-free
  });
  has_looked.get_future().wait();
  results.push_back(1);  // freed
  has_grown.set_value();
  reader.join();
}

BUG(end_iterator_read) {
  std::vector<double> weights(6);  // allocated
  printf("%f", *weights.end());    // bug: heap-overflow
}

BUG(copy_into_short_vector) {
  std::vector<int> source(64, 1);
  std::vector<int> target(16);                              // allocated
  std::copy(source.begin(), source.end(), target.begin());  // bug: rear-guard
}

BUG(cast_to_wrong_subclass) {
  auto shape = std::make_unique<Shape>();                 // allocated
  printf("%d", static_cast<Square*>(shape.get())->side);  // bug: heap-overflow
}

BUG(back_of_empty_vector) {
  std::vector<int> stack{1};
  stack.pop_back();
  printf("%d", stack.back());  // bug: unseen, heap-underflow with front_guard_pages
}

BUG(index_past_size_within_capacity) {
  std::vector<int> cells(8);
  cells.clear();
  printf("%d", cells[2]);  // bug: unseen
}
