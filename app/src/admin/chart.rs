//! Sign-ins and refusals by day. The bars are SVG, since the security policy allows no inline styles.

use engine::overview::Day;
use leptos::prelude::*;
use rules::numbers::round_up;

use crate::ui::{Table, counted, grouped};

#[component]
pub fn Chart(days: Vec<Day>) -> impl IntoView {
    let top = round_up(days.iter().map(|day| day.sign_ins + day.refusals).max().unwrap_or(0));
    let (sign_ins, refusals) = days.iter().fold((0, 0), |sums, day| (sums.0 + day.sign_ins, sums.1 + day.refusals));
    let percent = move |count: u64| format!("{:.2}%", 100.0 * count as f64 / top as f64);
    let column = |day: &Day| {
        let words =
            format!("{}: {}, {}", date(day), counted(day.sign_ins, "sign-in"), counted(day.refusals, "refusal"));
        view! {
            <div title=words>
                <svg>
                    <rect class="refused" y=percent(top - day.sign_ins - day.refusals) width="100%" height=percent(day.refusals) />
                    <rect y=percent(top - day.sign_ins) width="100%" height=percent(day.sign_ins) />
                </svg>
            </div>
        }
    };
    let columns = days.iter().map(column).collect_view();
    let ticks = [days.first(), days.get(days.len() / 2), days.last()].map(|day| view! { <span>{day.map(date)}</span> });
    let row =
        |day: &Day| vec![date(day).into_any(), grouped(day.sign_ins).into_any(), grouped(day.refusals).into_any()];
    let rows = days.iter().rev().map(row).collect();
    view! {
        <div class="panel-body">
            <p class="legend"><span>{counted(sign_ins, "sign-in")}</span><span class="refused">{counted(refusals, "refusal")}</span></p>
            <div class="chart" aria-hidden="true">
                <div class="scale">{[top, top / 2, 0].map(|count| view! { <span>{grouped(count)}</span> })}</div>
                <div class="bars">{columns}</div>
                <div class="dates">{ticks}</div>
            </div>
        </div>
        <details class="panel-details">
            <summary>"Show as a table"</summary>
            <Table label="Sign-ins by day" headings=&["Day", "Sign-ins", "Refusals"] rows />
        </details>
    }
    .into_any()
}

fn date(day: &Day) -> String {
    let date = day.start.to_utc();
    format!("{} {:.3}", date.day(), date.month().to_string())
}
